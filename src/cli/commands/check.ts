import { check as findAll } from '../../analysis/check/check.js';
import { counted } from '../../analysis/describe.js';
import { compileOffline } from '../../gate/compile-offline.js';
import { loadOffline } from '../../gate/load.js';
import { type Finding, formatFinding, PolicyError } from '../../policy/findings.js';
import { toGitHubCommands, toSarif } from '../review-formats.js';
import { type CommonOptions, EXIT_ANSWER_IS_NO, painter, print, printJson } from '../terminal.js';

interface Options extends CommonOptions {
  readonly format: 'text' | 'github' | 'sarif';
}

export async function check(options: Options): Promise<void> {
  const policy = await loadOffline(options.config).catch((error: unknown) => {
    // Findings that stop the load should appear as pull request annotations too.
    if (error instanceof PolicyError && !options.json && options.format !== 'text') report(error.findings, options);
    throw error;
  });
  const findings = findAll(compileOffline(policy));
  report(findings, options);
  if (findings.some(({ severity }) => severity === 'error')) process.exitCode = EXIT_ANSWER_IS_NO;
}

function report(findings: readonly Finding[], { json, format, config }: Options): void {
  if (json) printJson({ findings });
  else if (format === 'sarif') printJson(toSarif(findings, config));
  else if (format === 'github') process.stdout.write(toGitHubCommands(findings, config));
  else print(toText(findings, config));
}

function toText(findings: readonly Finding[], file: string): string {
  const paint = painter(process.stdout);
  if (findings.length === 0) return `${file}: ${paint('good', 'no findings')}`;
  const errors = findings.filter(({ severity }) => severity === 'error').length;
  const summary = `${counted(errors, 'error')}, ${counted(findings.length - errors, 'warning')}`;
  return [
    ...findings.map((finding) => formatFinding(finding, paint)),
    paint(errors > 0 ? 'error' : 'warn', summary),
  ].join('\n\n');
}
