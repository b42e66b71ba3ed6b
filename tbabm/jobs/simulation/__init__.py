import warnings

# Mesa imports tqdm, which says this in any notebook without ipywidgets, though no bar is shown.
warnings.filterwarnings("ignore", "IProgress not found")
