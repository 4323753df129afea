"""Compiled basics that belong to no model: arrays in, arrays out."""
