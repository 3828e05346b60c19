import { type AuditedOperation, audit as auditAll } from '../../analysis/audit/audit.js';
import { type Operation, readOperations } from '../../analysis/audit/openapi.js';
import { counted } from '../../analysis/describe.js';
import type { CompiledPolicy } from '../../analysis/model/request-space.js';
import { compileOffline } from '../../gate/compile-offline.js';
import { ParseError } from '../../util/parse-error.js';
import { loadPolicyFile } from '../policy-file.js';
import { caveatsAsJson, loadSpring, printCaveats, type SpringFlags } from '../spring.js';
import { type CommonOptions, EXIT_ANSWER_IS_NO, painter, plainText, print, printJson } from '../terminal.js';

const MAX_LABEL_WIDTH = 60;

export async function audit(options: CommonOptions & SpringFlags & { readonly openapi: string }): Promise<void> {
  const { config, json, openapi } = options;
  const spring = await loadSpring(options.spring, options);
  const compiled = spring?.compiled ?? compileOffline(await loadPolicyFile(config));
  const operations = auditFile(compiled, openapi, (operation) => spring?.withoutContextPath(operation) ?? operation);
  if (json) printJson({ operations, ...caveatsAsJson(spring?.caveats) });
  else print(toText(operations));
  if (!json) printCaveats(spring?.caveats);
  if (operations.some(({ reach, contradictions }) => reach === 'undecided' || contradictions.length > 0))
    process.exitCode = EXIT_ANSWER_IS_NO;
}

function auditFile(
  compiled: CompiledPolicy,
  file: string,
  adjust: (operation: Operation) => Operation,
): AuditedOperation[] {
  // A set, because a path item that several paths refer to is read once for each.
  const warnings = new Set<string>();
  const operations = readOperations(file, (message, fix) => warnings.add(`${plainText(message)}\n  ${fix}`));
  for (const warning of warnings) console.error(`${painter(process.stderr)('warn', 'warn')}: ${warning}`);
  try {
    return auditAll(compiled, operations.map(adjust));
  } catch (error) {
    throw error instanceof ParseError ? new ParseError(`${file}: ${error.message}`, error.fix) : error;
  }
}

function toText(operations: readonly AuditedOperation[]): string {
  const paint = painter(process.stdout);
  const label = ({ method, host, path }: AuditedOperation): string => plainText(`${method} ${host ?? ''}${path}`);
  const width = operations.reduce(
    (widest, operation) => Math.max(widest, Math.min(label(operation).length, MAX_LABEL_WIDTH)),
    0,
  );
  const lines = operations.flatMap((operation) => {
    const { reach, waysIn, contradictions } = operation;
    const audiences = waysIn.map(
      ({ audience, source }) => `${plainText(audience)}${source ? ` ${paint('quiet', `(${source})`)}` : ''}`,
    );
    return [
      `${label(operation).padEnd(width)}  ${audiences.join('; ') || paint('warn', reach)}`,
      ...contradictions.map(({ code, message }) => `  ${paint('error', code)}: ${plainText(message)}`),
    ];
  });
  const count = (predicate: (operation: AuditedOperation) => boolean): number => operations.filter(predicate).length;
  const summary = [
    `${count(({ reach }) => reach === 'anyone')} open to anyone`,
    `${count(({ reach }) => reach === 'nobody')} that nobody can reach`,
    `${count(({ contradictions }) => contradictions.length > 0)} contradicted`,
  ];
  return [...lines, '', `${counted(operations.length, 'operation')}: ${summary.join(', ')}`].join('\n');
}
