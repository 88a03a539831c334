# ldta classify fit --config configs/classifier.yaml --model.topic_model CHECKPOINT --data.source news.csv
model:
  topic_model: null # the checkpoint that `ldta fit` printed
  trainable: false # true fine-tunes the topics
  encoder: bag # or null, embeddings, or {class_path: ..., init_args: ...} of any nn.Module
data:
  source: news.csv
  label_column: label # rows without a label are left out of the loss
  val_fraction: 0.1
trainer:
  max_epochs: 20
  callbacks:
    - class_path: lightning.pytorch.callbacks.ModelCheckpoint
      init_args:
        monitor: val/accuracy
        mode: max
