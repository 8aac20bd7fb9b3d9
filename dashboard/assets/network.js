// Cytoscape remembers where its canvas is. Panels above it come and go, so it must look again before a click.
document.addEventListener(
  "pointerdown",
  (event) => event.target.closest?.("#network-diagram")?._cyreg?.cy.resize(),
  true,
);
