// An equation that is cut off reads as another one, so a wide one shrinks until it fits.
window.addEventListener("load", async () => {
  if (!window.MathJax?.startup?.promise) return;
  await MathJax.startup.promise;
  await document.fonts.ready;

  function fit(box) {
    const equation = box.querySelector("mjx-container");
    if (!equation || !box.clientWidth) return;
    equation.style.zoom = "";
    const widest = () => Math.max(box.scrollWidth / box.clientWidth, equation.scrollWidth / equation.clientWidth);
    for (let zoom = 0.95; zoom > 0.4 && widest() > 1.005; zoom -= 0.05) equation.style.zoom = zoom;
  }

  const boxes = [...document.querySelectorAll("div.math")];
  boxes.forEach(fit);
  window.addEventListener("resize", () => boxes.forEach(fit));
});
