"""The studies behind results/. They use the public interface only."""
