// All the arithmetic of a site: it adds up the engine's draws, and pools them as `indices/rubin.py` does.
// Draws and their sampling variances are flat (imputation, region) arrays.

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const column = (values, region, m) => Array.from({ length: m }, (_, draw) => values[(draw * values.length) / m + region]);

function interpolated(table, share) {
  const place = share * (table.length - 1);
  const below = Math.min(Math.floor(place), table.length - 2);
  return table[below] + (place - below) * (table[below + 1] - table[below]);
}

// `rules` has the engine's quantiles. The verdict says on which side of `threshold` the truth lies.
function pooled(draws, variances, rules, { threshold, positive = false, centre }) {
  const [m, average] = [draws.length, mean(draws)];
  const estimate = centre ?? average;
  const added = m > 1 ? ((1 + 1 / m) * draws.reduce((sum, draw) => sum + (draw - average) ** 2, 0)) / (m - 1) : 0;
  const total = variances ? mean(variances) + added : m > 1 ? added : NaN;
  const [clear, likely] = [rules.clear, rules.likely].map((table) => interpolated(table, added > 0 ? added / total : 0));
  const [from, to] = rules.skewed;
  const skew = positive ? Math.min(Math.max(((clear * Math.sqrt(total)) / estimate - from) / (to - from), 0), 1) : 0;
  const at = (score) => {
    const [symmetric, variance] = [estimate + score * Math.sqrt(total), Math.log1p(total / estimate ** 2)];
    return skew ? (1 - skew) * symmetric + skew * estimate * Math.exp(score * Math.sqrt(variance) - variance / 2) : symmetric;
  };
  // Beyond what the packed numbers can tell apart.
  const slack = 1e-5 * Math.max(threshold, 1);
  const side = (score) => (at(-score) > threshold + slack ? "higher" : at(score) < threshold - slack ? "cheaper" : null);
  const verdict = (!rules.tempered && side(clear)) || (side(likely) ? `likely-${side(likely)}` : "undecided");
  return { estimate, lower: at(-clear), upper: at(clear), verdict };
}

// The draws of the index of some groups, against the mean.
export function summed({ groups, shared }, chosen, m) {
  const weight = chosen.reduce((sum, at) => sum + groups[at].weight, 0);
  const parts = new Map(chosen.map((at) => [at, groups[at].parts.findLast(({ below }) => weight < below)]));
  const [{ draws: { length }, within: known }] = parts.values();
  const [count, draws, within] = [length / m, new Float64Array(length), known && new Float64Array(length)];
  const whole = Array.from({ length: m }, (_, draw) => [...parts.values()].reduce((sum, { base }) => sum + base[draw], 0));
  for (const part of parts.values()) {
    for (let cell = 0; cell < length; cell++) {
      const draw = Math.floor(cell / count);
      draws[cell] += (part.base[draw] / whole[draw]) * part.draws[cell];
      if (within) within[cell] += (part.base[draw] / whole[draw]) ** 2 * part.within[cell];
    }
  }
  // What shops share is taken at the mean quantities of all imputations.
  const share = (at) => mean(whole.map((sum) => 1 / sum)) / mean(groups[at].parts[0].base.map((own) => 1 / own));
  for (const [a, b, covariance] of shared.filter(([a, b]) => parts.has(a) && parts.has(b))) {
    for (let cell = 0, factor = share(a) * share(b); cell < length; cell++) within[cell] += factor * covariance[cell % count];
  }
  return { draws, within: within && within.map((variance) => Math.max(variance, 0)) };
}

// Of two regions' ratio in each imputation, the relative sampling variance.
function relativeVariances({ draws, within }, a, b, m) {
  if (!within) return null;
  const [first, second] = [a, b].map((region) => {
    const levels = column(draws, region, m);
    return column(within, region, m).map((variance, draw) => variance / levels[draw] ** 2);
  });
  return first.map((variance, draw) => (a === b ? 0 : variance + second[draw]));
}

function ratios({ draws }, a, b, m) {
  const second = column(draws, b, m);
  return column(draws, a, m).map((level, draw) => level / second[draw]);
}

export function indexTable(imputations, rules) {
  const { m, reference } = rules;
  const rows = Array.from({ length: imputations.draws.length / m }, (_, region) => {
    let [draws, variances] = [column(imputations.draws, region, m), imputations.within && column(imputations.within, region, m)];
    if (reference !== null) {
      draws = ratios(imputations, region, reference, m).map((ratio) => 100 * ratio);
      variances = relativeVariances(imputations, region, reference, m)?.map((variance, draw) => variance * draws[draw] ** 2);
    }
    return pooled(draws, variances, rules, { threshold: 100, positive: true });
  });
  const of = (name) => rows.map((row) => row[name]);
  return { index: of("estimate"), lower: of("lower"), upper: of("upper"), verdict: of("verdict") };
}

// The first region's price level over the second's, centred on the ratio of their two figures.
export function compared(imputations, index, a, b, rules) {
  const logs = ratios(imputations, a, b, rules.m).map(Math.log);
  const centre = Math.log(index[a] / index[b]);
  const { lower, upper, verdict } = pooled(logs, relativeVariances(imputations, a, b, rules.m), rules, { threshold: 0, centre });
  return { ratio: Math.exp(centre), lower: Math.exp(lower), upper: Math.exp(upper), verdict };
}
