#!/usr/bin/env node
import { CommanderError } from 'commander';
import { formatFinding, PolicyError } from '../policy/findings.js';
import { ParseError } from '../util/parse-error.js';
import { createProgram } from './program.js';
import { type CommonOptions, ignoreOutputErrors, painter, printJson } from './terminal.js';

const EXIT_COULD_NOT_RUN = 2;

function report(error: unknown, { json }: CommonOptions): void {
  const paint = painter(process.stderr);
  if (error instanceof PolicyError) {
    console.error(error.findings.map((finding) => formatFinding(finding, paint)).join('\n\n'));
    if (json) printJson({ findings: error.findings });
  } else if (error instanceof ParseError) {
    console.error(`${paint('error', 'error')}: ${error.message}\n  ${error.fix}`);
    if (json) printJson({ error: { message: error.message, fix: error.fix } });
  } else if (!(error instanceof CommanderError)) {
    console.error(error);
  } else if (json && error.exitCode !== 0) {
    printJson({ error: { message: error.message, fix: 'Add --help to see the usage.' } });
  }
}

ignoreOutputErrors();
const program = createProgram();
try {
  await program.parseAsync();
} catch (error) {
  report(error, program.opts());
  process.exitCode = error instanceof CommanderError && error.exitCode === 0 ? 0 : EXIT_COULD_NOT_RUN;
}
// Flush the output and exit explicitly, since a policy's modules may hold timers or connections open.
process.stdout.write('', () => process.stderr.write('', () => process.exit()));
