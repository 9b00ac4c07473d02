/** The value that `fraction` of the values lie below, interpolated between neighbours. */
export function percentile(values, fraction) {
  const sorted = Float64Array.from(values).sort();
  const rank = (sorted.length - 1) * fraction;
  const below = sorted[Math.floor(rank)];
  return below + (sorted[Math.ceil(rank)] - below) * (rank % 1);
}

/** The median with its spread. */
export function summarize(values) {
  return { median: percentile(values, 0.5), min: Math.min(...values), max: Math.max(...values) };
}
