// The search runs in a web worker, which browsers refuse to start from a file:// address.
// There, run the worker's script in a hidden frame instead.
if (location.protocol === "file:") {
  // As with a real worker, each side gets a copy that it may change.
  const message = (data) => ({ data: structuredClone(data) });

  window.Worker = class {
    constructor(url) {
      const frame = document.createElement("iframe");
      frame.hidden = true;
      document.body.append(frame);
      this.scope = frame.contentWindow;
      this.scope.postMessage = (data) => this.onmessage?.(message(data));
      const script = frame.contentDocument.createElement("script");
      script.src = url;
      this.loaded = new Promise((resolve) => (script.onload = resolve));
      frame.contentDocument.head.append(script);
    }

    postMessage(data) {
      const copy = message(data);
      this.loaded.then(() => this.scope.onmessage(copy));
    }

    terminate() {
      this.scope.frameElement.remove();
    }
  };
}
