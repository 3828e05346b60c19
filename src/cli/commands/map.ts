import { writeFile } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import { check } from '../../analysis/check/check.js';
import { renderMap } from '../../analysis/map/map.js';
import { compileOffline } from '../../gate/compile-offline.js';
import { loadOffline } from '../../gate/load.js';
import { ParseError } from '../../util/parse-error.js';
import { type CommonOptions, print, printJson } from '../terminal.js';

export async function map({ config, json, output }: CommonOptions & { readonly output?: string }): Promise<void> {
  const compiled = compileOffline(await loadOffline(config));
  const html = renderMap(compiled, basename(config), check(compiled));
  // HTML is of no use on a terminal, so it goes to a file instead.
  const file = output ?? (process.stdout.isTTY && !json ? 'gatechain-map.html' : undefined);
  if (file === undefined) {
    if (json) printJson({ html });
    else process.stdout.write(html);
    return;
  }
  if (resolve(file) === resolve(config))
    throw new ParseError('The map would overwrite the policy.', 'Give -o another name.');
  await writeFile(file, html).catch(({ code }: NodeJS.ErrnoException) => {
    throw new ParseError(`Cannot write ${file} (${code}).`, 'Check that its folder exists and can be written to.');
  });
  if (json) printJson({ file });
  else print(`Wrote ${file}. Open it in a browser.`);
}
