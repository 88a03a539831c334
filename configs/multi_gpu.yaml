# Every GPU of one machine. This has been run on CPU ranks only: add --trainer.accelerator cpu --trainer.devices 2.
model:
  num_topics: 200
data:
  source: corpus/ # a folder of Parquet files, encoded once into the cache
  batch_size: 4096 # for each rank; it changes speed and memory, not the model
trainer:
  accelerator: gpu
  devices: -1
  strategy: ddp
