# python -m benchmarks.paper configs/paper/scenes.yaml
task: classification
corpus: scenes5.parquet
data: {label_column: label}
model: {seed: 0}
grids:
  - inference: [vi]
    tree: &priors [dirichlet, beta_liouville, generalized_dirichlet]
    num_topics: &topics [10, 20, 30, 40, 50]
    visual_words: [100, 200, 300, 400, 500]
  - {inference: [ep], tree: *priors, num_topics: [10, 30], visual_words: [300]} # the full grid takes over half an hour
  - {inference: [cvb0], tree: [dirichlet, learned], num_topics: *topics, visual_words: [300]}
  - {inference: [scikit-learn], num_topics: *topics, visual_words: [300]}
