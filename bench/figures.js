// How a row of the report is read from what a turn gives.

export const rate = { unit: 'calls/s', digits: 0, of: ({ calls, seconds }) => calls / seconds };
export const figure = (unit, digits, name) => ({ unit, digits, of: (turn) => turn[name] });
