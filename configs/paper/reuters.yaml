# python -m benchmarks.paper configs/paper/reuters.yaml
task: classification
corpus: reuters
data: {label_column: label, lemmas: en, min_length: 3, min_df: 5, max_df: 0.5}
model: {seed: 0}
grids:
  - {inference: [vi, ep], tree: [dirichlet, beta_liouville, generalized_dirichlet], num_topics: &all [10, 20, 30, 40, 50]}
  - {inference: [cvb0], tree: [dirichlet, learned], num_topics: *all}
  - {inference: [scikit-learn], num_topics: *all}
present:
  paper:
    Dir-VI: [92.0, 93.2, 94.4, 95.6, 94.6]
    Dir-EP: [88.6, 91.6, 91.8, 93.5, 93.9]
    BL-VI: [93.3, 92.7, 94.9, 95.3, 95.0]
    BL-EP: [88.9, 92.3, 92.4, 92.5, 92.6]
    GDir-VI: [79.9, 94.2, 95.1, 93.9, 93.8]
    GDir-EP: [84.1, 86.8, 91.3, 91.6, 90.5]
