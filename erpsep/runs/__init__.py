"""Configs, the pipeline, result folders, MLflow and Optuna."""
