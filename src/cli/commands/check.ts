import { check as findAll } from '../../analysis/check/check.js';
import { counted } from '../../analysis/describe.js';
import { compileOffline } from '../../gate/compile-offline.js';
import { type Finding, formatFinding, PolicyError } from '../../policy/findings.js';
import type { Caveats } from '../../spring/index.js';
import { loadPolicyFile } from '../policy-file.js';
import { toGitHubCommands, toSarif } from '../review-formats.js';
import { caveatsAsJson, loadSpring, printCaveats, type SpringFlags } from '../spring.js';
import { type CommonOptions, EXIT_ANSWER_IS_NO, painter, print, printJson } from '../terminal.js';

interface Options extends CommonOptions, SpringFlags {
  readonly format: 'text' | 'github' | 'sarif';
}

export async function check(options: Options): Promise<void> {
  const spring = await loadSpring(options.spring, options);
  const findings = spring ? spring.check() : await checkPolicy(options);
  report(findings, { ...options, config: options.spring ?? options.config }, spring?.caveats);
  if (findings.some(({ severity }) => severity === 'error')) process.exitCode = EXIT_ANSWER_IS_NO;
}

async function checkPolicy(options: Options): Promise<Finding[]> {
  const policy = await loadPolicyFile(options.config).catch((error: unknown) => {
    // Findings that stop the load should appear as pull request annotations too.
    if (error instanceof PolicyError && !options.json && options.format !== 'text') report(error.findings, options);
    throw error;
  });
  return findAll(compileOffline(policy));
}

function report(findings: readonly Finding[], { json, format, config }: Options, caveats?: Caveats): void {
  if (json) printJson({ findings, ...caveatsAsJson(caveats) });
  else if (format === 'sarif') printJson(toSarif(findings, config));
  else if (format === 'github') process.stdout.write(toGitHubCommands(findings, config));
  else print(toText(findings, config));
  // What was not read is among the findings.
  if (caveats && !json) printCaveats({ ...caveats, unread: [] }, format === 'text' ? process.stdout : process.stderr);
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
