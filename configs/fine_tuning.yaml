# Fine-tunes a transformer. The rates warm up over a tenth of the steps, and then decay.
#   ldta classify fit --config configs/fine_tuning.yaml --data.source tickets.csv
model:
  topic_model: auto
  output: null # sqrt joins the topics' features to the encoder's
  encoder: sentence-transformers/all-MiniLM-L6-v2 # any Hugging Face encoder, by name or folder
  encoder_learning_rate: 5.0e-5
  learning_rate: 0.03 # of the head
data:
  source: tickets.csv
  label_column: label
  batch_size: 16
trainer:
  max_epochs: 5
