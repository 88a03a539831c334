# ldta fit --config configs/basic.yaml --data.source news.csv
# Any key can be replaced on the command line, and `ldta fit --help` describes them all.
model:
  num_topics: 20
  tree: dirichlet # or beta_liouville, generalized_dirichlet, learned
  inference: cvb0 # or the paper's vi and ep
data:
  source: news.csv # a file, a folder or a hub id
  text_column: null # the column named text, or the only one with text
  val_fraction: 0.1 # logs val/perplexity after each epoch
trainer:
  max_epochs: 100 # fitting stops earlier, once the objective is flat
