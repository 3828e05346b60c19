import { prove } from '../../analysis/prove.js';
import { compileWithFileLists } from '../../gate/compile-offline.js';
import { loadPolicyFile } from '../policy-file.js';
import { caveatsAsJson, loadSpring, printCaveats, type SpringFlags } from '../spring.js';
import { type CommonOptions, EXIT_ANSWER_IS_NO, painter, plainText, print, printJson } from '../terminal.js';

const COLOUR_BY_RESULT = { passed: 'good', failed: 'error', undecided: 'warn' } as const;

export async function test(options: CommonOptions & SpringFlags): Promise<void> {
  const { config, json } = options;
  const spring = await loadSpring(options.spring, options);
  const policy = await loadPolicyFile(config, options.spring);
  const results = spring ? spring.prove(policy) : prove(compileWithFileLists(policy));
  const count = (wanted: string): number => results.filter(({ result }) => result === wanted).length;
  if (count('passed') < results.length) process.exitCode = EXIT_ANSWER_IS_NO;
  if (json) {
    printJson({ results, ...caveatsAsJson(spring?.caveats) });
    return;
  }
  const paint = painter(process.stdout);
  for (const { kind, name, source, result, message } of results) {
    const label = kind === 'invariant' && result === 'passed' ? 'proved' : result;
    print(`${paint(COLOUR_BY_RESULT[result], label)}  ${plainText(name)}  ${paint('quiet', source)}`);
    for (const line of message?.split('\n') ?? []) print(`  ${plainText(line)}`);
  }
  const undecided = count('undecided') > 0 ? `, ${count('undecided')} undecided` : '';
  print(
    results.length === 0
      ? `${config} has no \`tests\` and no \`invariants\`.`
      : `\n${count('passed')} passed, ${count('failed')} failed${undecided}`,
  );
  printCaveats(spring?.caveats);
}
