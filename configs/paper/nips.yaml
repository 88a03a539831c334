# python -m benchmarks.paper configs/paper/nips.yaml
task: modelling
corpus: nips
data: {lemmas: en, bigrams: true, min_length: 3, min_df: 20, max_df: 0.5, val_fraction: 0.1}
model: {seed: 0, warmup_epochs: 5} # a short warm-up, so that the passes to convergence are mostly the paper's batch EM
grids:
  - {inference: [vi], tree: [dirichlet, beta_liouville, generalized_dirichlet], num_topics: &all [10, 20, 30, 40, 50, 60, 70, 80]}
  - {inference: [ep], tree: [dirichlet, beta_liouville, generalized_dirichlet], num_topics: *all}
  - {inference: [cvb0], tree: [dirichlet, learned], num_topics: *all}
  - {inference: [scikit-learn], num_topics: *all}
