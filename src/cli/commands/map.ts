import { writeFile } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import { check } from '../../analysis/check/check.js';
import { renderMap } from '../../analysis/map/map.js';
import { compileOffline } from '../../gate/compile-offline.js';
import { ParseError } from '../../util/parse-error.js';
import { loadPolicyFile } from '../policy-file.js';
import { caveatLines, caveatsAsJson, loadSpring, type SpringFlags } from '../spring.js';
import { type CommonOptions, print, printJson } from '../terminal.js';

export async function map(options: CommonOptions & SpringFlags & { readonly output?: string }): Promise<void> {
  const { config, json, output } = options;
  const spring = await loadSpring(options.spring, options);
  const compiled = spring?.compiled ?? compileOffline(await loadPolicyFile(config));
  const title = basename(resolve(options.spring ?? config));
  const html = renderMap(compiled, title, spring?.check() ?? check(compiled), spring && caveatLines(spring.caveats));
  // HTML is of no use on a terminal, so it goes to a file instead.
  const file = output ?? (process.stdout.isTTY && !json ? 'gatechain-map.html' : undefined);
  if (file === undefined) {
    if (json) printJson({ html, ...caveatsAsJson(spring?.caveats) });
    else process.stdout.write(html);
    return;
  }
  if (resolve(file) === resolve(config))
    throw new ParseError('The map would overwrite the policy.', 'Give -o another name.');
  await writeFile(file, html).catch(({ code }: NodeJS.ErrnoException) => {
    throw new ParseError(`Cannot write ${file} (${code}).`, 'Check that its folder exists and can be written to.');
  });
  if (json) printJson({ file, ...caveatsAsJson(spring?.caveats) });
  else print(`Wrote ${file}. Open it in a browser.`);
}
