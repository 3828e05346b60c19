import { caveatsAsJson, loadSpring, printCaveats, type SpringFlags } from '../spring.js';
import { type CommonOptions, printJson } from '../terminal.js';

export async function importSpring(options: CommonOptions & SpringFlags): Promise<void> {
  const spring = await loadSpring(options.spring, options);
  const policy = spring?.draft() ?? '';
  if (options.json) return printJson({ policy, ...caveatsAsJson(spring?.caveats) });
  process.stdout.write(policy);
  printCaveats(spring?.caveats, process.stderr);
}
