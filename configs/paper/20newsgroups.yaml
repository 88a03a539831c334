# python -m benchmarks.paper configs/paper/20newsgroups.yaml
task: classification
corpus: 20newsgroups
data: {label_column: label, lemmas: en, min_length: 3, min_df: 5, max_df: 0.5}
model: {seed: 0}
grids:
  - {inference: [vi], tree: [dirichlet, beta_liouville, generalized_dirichlet], num_topics: &all [10, 20, 30, 40, 50]}
  - {inference: [ep], tree: [dirichlet], num_topics: [10]} # the full grid takes well over half an hour
  - {inference: [cvb0], tree: [dirichlet, learned], num_topics: &part [10, 50]}
  - {inference: [scikit-learn], num_topics: *part}
