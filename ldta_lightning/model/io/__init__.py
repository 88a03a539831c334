"""The stored form of a model: its files, the one loader, and the migrations from earlier formats."""
