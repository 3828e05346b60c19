const [WIDTH, LABELS, ROW] = [800, 300, 22];
const COLORS = { gatechain: '#1f6feb', 'gatechain, headers off': '#9ec5fe' };

/** Bars for each case's costs, on one scale, as SVG that reads on a light page and on a dark one. */
export function chartOf(cases) {
  const maxCost = Math.max(...cases.flatMap(([, runs]) => runs.map(({ cost }) => cost)));
  const parts = [
    '<text x="12" y="22" font-weight="bold">Server CPU time per request, in µs. Shorter is better.</text>',
  ];
  let y = 30;
  for (const [title, runs] of cases) {
    y += ROW + 4;
    parts.push(`<text x="12" y="${y}" font-weight="bold">${title}</text>`);
    for (const { name, cost } of runs) {
      y += ROW;
      const length = Math.round((cost / maxCost) * (WIDTH - LABELS - 50));
      parts.push(
        `<text x="${LABELS - 8}" y="${y}" text-anchor="end">${name}</text>`,
        `<rect x="${LABELS}" y="${y - 13}" width="${length}" height="17" fill="${COLORS[name] ?? '#9aa4b0'}"/>`,
        `<text x="${LABELS + length + 6}" y="${y}">${cost.toFixed(0)}</text>`,
      );
    }
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 16}" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>Server CPU time per request</title>
<rect width="100%" height="100%" fill="#fff"/>
${parts.join('\n')}
</svg>
`;
}
