"""The population's arrays, its contacts, and patients on a clock."""

import inspect

# Mesa reads the call stack as it loads. Unless it is told whose these frames are, `inspect` searches
# every module for each of them, which takes half a second.
for _module in ("importlib._bootstrap", "importlib._bootstrap_external", "runpy"):
    inspect.modulesbyfile.setdefault(f"<frozen {_module}>", _module)
