"""The papers' tables, rebuilt beside the published figures."""
