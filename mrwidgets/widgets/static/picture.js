// Puts a widget's latest picture into the notebook, from the onload of an image that carries it, which is `this`.
// The kernel's own update reaches only an output that was made since the page was loaded, so after a reload of the
// browser this is the only way. Outside JupyterLab and Notebook it does nothing.
const {name, picture} = this.dataset;
window.mrManagers ??= (async () => {
  const managers = new Set();
  const container = window._JUPYTERLAB?.['@jupyter-widgets/jupyterlab-manager'];
  const methods = (await container?.get('./index'))?.().WidgetManager?.prototype;
  // A manager has its notebook, and shows itself when one of its widgets is used.
  const callbacks = methods?.callbacks;
  if (callbacks) {
    methods.callbacks = function (...given) {
      if (![...managers].some(each => each.deref() === this)) managers.add(new WeakRef(this));
      return callbacks.apply(this, given);
    };
  }
  return managers;
})().catch(() => []);
window.mrManagers.then(managers => {
  for (const manager of picture ? managers : []) {
    for (const {outputs} of manager.deref()?.context?.model?.cells ?? []) {
      for (let k = 0; k < (outputs?.length ?? 0); k++) {
        const stored = outputs.get(k).data['text/html'];
        if (stored?.includes?.(`class="${name}"`) && stored !== picture) {
          outputs.get(k).setData({data: {'text/html': picture, 'text/plain': ''}});
        }
      }
    }
  }
});
