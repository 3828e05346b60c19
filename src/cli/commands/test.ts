import { prove } from '../../analysis/prove.js';
import { compileWithFileLists } from '../../gate/compile-offline.js';
import { loadOffline } from '../../gate/load.js';
import { type CommonOptions, EXIT_ANSWER_IS_NO, painter, plainText, print, printJson } from '../terminal.js';

const COLOUR_BY_RESULT = { passed: 'good', failed: 'error', undecided: 'warn' } as const;

export async function test({ config, json }: CommonOptions): Promise<void> {
  const results = prove(compileWithFileLists(await loadOffline(config)));
  const count = (wanted: string): number => results.filter(({ result }) => result === wanted).length;
  if (count('passed') < results.length) process.exitCode = EXIT_ANSWER_IS_NO;
  if (json) {
    printJson({ results });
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
}
