// Preloaded into a server and its workers. Appends each gap between the runs of a 1 ms timer, if over 5 ms, to the file STALLS.
import { appendFileSync } from 'node:fs';

let last = performance.now();
setInterval(() => {
  const gap = performance.now() - last;
  if (gap > 5) appendFileSync(process.env.STALLS, `${gap}\n`);
  last = performance.now();
}, 1).unref();
