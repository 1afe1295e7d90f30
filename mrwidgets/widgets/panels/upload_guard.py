"""Stops, in the browser, an upload that Jupyter would drop.

A message over the server's limit closes the socket. The kernel never hears of it, and the button waits for an answer
for ever, so only the page can say what happened.
"""

from ..page import running

MOST_BYTES = 10 * 2**20 - 2**13

# The button's file input is not in the document, and shows itself only when it is clicked.
_SCRIPT = """
if (!window.mrUploadGuard) {
  window.mrUploadGuard = true;
  document.addEventListener('click', event => {
    const chooser = event.target.closest?.('.mr-chooser');
    if (!chooser) return;
    const notice = chooser.querySelector('.mr-too-large');
    notice.hidden = true;
    if (!event.target.closest('.widget-upload')) return;
    const inputs = HTMLInputElement.prototype;
    inputs.click = function () {
      this.mrCheck ??= change => {
        const bytes = [...this.files].reduce((sum, file) => sum + file.size, 0);
        if (bytes <= Number(notice.dataset.most)) return;
        change.stopImmediatePropagation();
        notice.firstChild.textContent = (bytes / 2 ** 20).toFixed(1);
        notice.hidden = false;
      };
      this.addEventListener('change', this.mrCheck, true);
      HTMLElement.prototype.click.call(this);
    };
    setTimeout(() => delete inputs.click);
  }, true);
}
"""

MARKUP = (
    f"{running(_SCRIPT)}"
    f'<div hidden class="mr-remark mr-too-large" data-most="{MOST_BYTES}"><span></span> MB is too large '
    "to upload here: Jupyter's limit is 10 MB. "
    "Put the file beside the notebook, with the file browser's own upload button, "
    'and open it with <code>mr.explore("its name")</code>.</div>'
)
