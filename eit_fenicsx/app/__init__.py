"""The workbench in the browser. It holds no mathematics, and calls only the public interface."""
