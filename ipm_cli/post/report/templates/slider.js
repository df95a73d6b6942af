// Shows the pictures of the time that the slider names. Without it, the page shows the last.
const slider = document.getElementById("time");
function show() {
  for (const frame of document.querySelectorAll("[data-time]")) {
    frame.hidden = frame.dataset.time !== slider.value;
  }
  slider.setAttribute("aria-valuetext", document.querySelector("output :not([hidden])").textContent);
}
slider.addEventListener("input", show);
slider.disabled = slider.max === "0";
show();
