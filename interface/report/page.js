"use strict";
const byId = (id) => document.getElementById(id);
const grid = JSON.parse(byId("grid").textContent);
const [tau, piNull] = [byId("tau"), byId("pi-null")];

function show() {
  const [i, j] = [tau.valueAsNumber, piNull.valueAsNumber];
  byId("tau-value").textContent = tau.ariaValueText = grid.tau[i];
  byId("pi-null-value").textContent = piNull.ariaValueText = grid.pi_null[j];
  byId("p-null").textContent = grid.p_null[i][j];
  byId("bayes-factor").textContent = grid.bayes_factor[i];
  byId("share").style.width = `${100 * grid.share[i][j]}%`;
}

function reset() {
  [tau.value, piNull.value] = grid.start;
  show();
}

tau.addEventListener("input", show);
piNull.addEventListener("input", show);
byId("reset").addEventListener("click", reset);
reset();
byId("sliders").hidden = false;
