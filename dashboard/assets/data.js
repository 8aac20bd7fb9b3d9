// Dash drops a file that is too large without a word, so the Data page says why nothing happened.
for (const kind of ["change", "drop"]) {
  document.addEventListener(kind, (event) => {
    const message = document.getElementById("data-too-large");
    if (!message || !event.target.closest?.("#data-file")) return;
    const [file] = (event.dataTransfer || event.target).files || [];
    message.hidden = !file || file.size <= Number(message.dataset.bytes);
  }, true);
}

// A browser ignores the choice of the same file twice, even after it has been corrected.
document.addEventListener("click", (event) => {
  if (event.target.matches?.("#data-file input")) event.target.value = "";
}, true);
