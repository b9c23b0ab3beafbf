// Draws each chart in the current theme, at the width that the page gives it.
window.ecgBook = true;
// Or the theme's icon script searches a whole chart again for each mark in it, which takes minutes.
window.FontAwesomeConfig = { observeMutations: false };

document.addEventListener("DOMContentLoaded", () => {
  const NARROW = 450; // pixels
  const charts = [...document.querySelectorAll(".ecg-chart")].map((element) => ({
    element,
    source: element.querySelector("script").textContent,
  }));

  function themeConfig(width, hasNamedRows) {
    const dark = document.documentElement.dataset.theme === "dark";
    const ink = dark ? "#d5dae0" : "#222832";
    const faint = dark ? "#3a414b" : "#e3e6ea";
    return {
      background: "transparent",
      text: { color: ink },
      title: { color: ink },
      axis: { labelColor: ink, titleColor: ink, gridColor: faint, domainColor: "#888", labelSeparation: 6 },
      header: { labelColor: ink, titleColor: ink },
      // A legend starts under the plot, which the rows' names push to the right.
      legend: { labelColor: ink, titleColor: ink, columns: (width < NARROW ? 2 : 4) / (hasNamedRows ? 2 : 1) },
    };
  }

  // On a phone, a row's long name takes two lines, which leaves room for the plot.
  function fitToPhone(spec) {
    const config = (spec.config ??= {});
    config.legend = { ...config.legend, labelFontSize: 10 };
    if ((spec.height?.step ?? 0) < 24) return;
    const label = "length(datum.label) > 20 ? split(replace(datum.label, /([,:]) /, '$1|'), '|') : datum.label";
    config.axisYDiscrete = { labelExpr: label, labelFontSize: 10, labelLineHeight: 10 };
    config.axisXDiscrete = { labelFontSize: 10 };
  }

  async function draw(chart) {
    const width = chart.element.clientWidth;
    const state = `${document.documentElement.dataset.theme} ${width}`;
    if (!width || chart.state === state) return;
    chart.state = state;
    await new Promise((resume) => setTimeout(resume)); // so that the page responds between charts
    const spec = JSON.parse(chart.source);
    if (spec.usermeta?.squares) {
      // ECG paper keeps square squares, and scrolls sideways before they get too small to read.
      const [across, down] = spec.usermeta.squares;
      const largest = Math.max(30, Math.min(64, 380 / down)); // a single beat is magnified
      const side = Math.min(Math.max((width - 76) / across, 10), largest);
      Object.assign(spec, { width: side * across, height: side * down });
    } else {
      // Left to follow its container, a chart can stay too wide after a brief resize of the window.
      if (spec.width === "container") spec.width = width;
      if (width < NARROW) fitToPhone(spec);
      spec.autosize ??= { type: "fit-x", contains: "padding" };
    }
    chart.drawn?.finalize();
    const tooltip = { theme: document.documentElement.dataset.theme };
    const options = { actions: false, renderer: "svg", tooltip, config: themeConfig(width, spec.height?.step) };
    chart.drawn = await vegaEmbed(chart.element, spec, options);
    chart.element.dataset.drawn = state;
  }

  let queue = Promise.resolve();
  const drawAll = () => {
    for (const chart of charts) queue = queue.then(() => draw(chart)).catch(console.error);
  };
  new MutationObserver(drawAll).observe(document.documentElement, { attributeFilter: ["data-theme"] });
  // A chart in a closed tab or drop-down has no width, and is drawn when it gets one.
  const resized = new ResizeObserver(drawAll);
  for (const chart of charts) resized.observe(chart.element);
});
