"""The functions behind `import rimewatch`. They run the pipeline's own steps, with no Dagster."""
