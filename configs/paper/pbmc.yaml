# python -m benchmarks.paper configs/paper/pbmc.yaml
task: cell_types
corpus: pbmc3k
data: {min_df: 3} # genes seen in three cells or more
model: {seed: 0, num_topics: 10}
grids:
  - {inference: [vi, ep], tree: [dirichlet, beta_liouville, generalized_dirichlet]}
  - {inference: [cvb0], tree: [dirichlet, learned]}
  - {inference: [scikit-learn]}
