"""From recordings to trained models: labellers, recipes, cross-validation and a simulator."""
