"""The weights with which known components best explain a mixture."""
