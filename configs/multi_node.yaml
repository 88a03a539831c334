# Two nodes of eight GPUs. This has been run on CPU ranks only. On each node, with its own RANK of 0 or 1:
#   torchrun --nnodes 2 --nproc-per-node 8 --node-rank RANK --master-addr FIRST_NODE \
#     -m ldta_lightning fit --config configs/multi_node.yaml
model:
  num_topics: 500
data:
  source: corpus/
  cache_dir: cache/ # on a shared disk the corpus is encoded once; on local disks, once a node
trainer:
  accelerator: gpu
  devices: 8
  num_nodes: 2
  strategy: ddp
  callbacks:
    - class_path: lightning.pytorch.callbacks.ModelCheckpoint
      init_args:
        every_n_train_steps: 200 # a killed fit resumes in mid-epoch, with --ckpt_path
