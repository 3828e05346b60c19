import { createReadStream } from 'node:fs';
import { counted } from '../../analysis/describe.js';
import { ParseError } from '../../util/parse-error.js';
import { linesOf } from '../../util/text-file.js';
import { adviceFor, isClosedOnlyByRule } from '../report/advice.js';
import { LogSummary, type RefusalGroup, type RouteSummary } from '../report/summary.js';
import { type CommonOptions, painter, plainText, print, printJson } from '../terminal.js';

const MAX_PRINTED_ROUTES = 20;
const MAX_LINE_LENGTH = 1024 * 1024;
const GIVE_PLAIN_LOG =
  'Give the log as the gate writes it to standard error (2> gate.log). Unpack one that is compressed or wrapped in other JSON first.';

interface ReportedGroup extends Omit<RefusalGroup, 'routes'> {
  readonly advice: string;
  /** `add` is the line to add to the policy. */
  readonly routes: readonly (Omit<RouteSummary, 'commonRoles' | 'admittedRoles'> & { readonly add: string | null })[];
}

export async function report(files: readonly string[], { json }: CommonOptions): Promise<void> {
  const summary = new LogSummary();
  let hasText = false;
  for (const file of files) {
    try {
      for await (const line of linesOf(file === '-' ? process.stdin : createReadStream(file), MAX_LINE_LENGTH)) {
        hasText ||= line.trim() !== '';
        summary.add(line);
      }
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === undefined) throw error;
      throw new ParseError(`${file} cannot be read (${code}).`, 'Name a log file, or - for standard input.');
    }
  }
  // Otherwise a log in another format would look like a policy that is ready to enforce.
  const { requests, unlisted, unreadable, jsonLines } = summary;
  if (hasText && jsonLines === 0) throw new ParseError(`${files.join(', ')}: no line is JSON.`, GIVE_PLAIN_LOG);
  const skipped = `${files.join(', ')}: ${counted(unreadable, 'line')} with "would refuse" cannot be read as the gate's JSON.`;
  if (unreadable > 0 && requests === 0) throw new ParseError(skipped, GIVE_PLAIN_LOG);
  if (unreadable > 0) console.error(`${painter(process.stderr)('warn', 'warn')}: ${skipped}`);
  const groups = mostFrequentFirst(summary.groups.values()).map(withAdvice);
  if (json) printJson({ requests, unlisted, groups });
  else print([...groups.map(formatGroup), formatTotal(summary)].join('\n\n'));
}

function mostFrequentFirst<Item extends { readonly requests: number }>(items: Iterable<Item>): Item[] {
  return [...items].sort((a, b) => b.requests - a.requests);
}

function withAdvice(group: RefusalGroup): ReportedGroup {
  const { text, lineFor } = adviceFor(group);
  const routes = mostFrequentFirst(group.routes.values()).map((route) => {
    const { commonRoles: _common, admittedRoles: _admitted, ...shown } = route;
    return { ...shown, add: lineFor(route) };
  });
  return { ...group, advice: text, routes };
}

function formatStatuses({ anonymous, withCredentials }: RouteSummary['statuses']): string {
  const [toAnonymous, toOthers] = [anonymous, withCredentials].map((counts) => Object.keys(counts).join(' and '));
  if (toAnonymous && toOthers) return `  answered ${toAnonymous} to anonymous callers, ${toOthers} to others`;
  return toAnonymous || toOthers ? `  answered ${toAnonymous || toOthers}` : '';
}

function formatGroup({ chain, rule, source, code, requests, advice, routes }: ReportedGroup): string {
  const paint = painter(process.stdout);
  const place = [chain !== null && `chain ${chain}`, rule !== null && `rule ${rule}`, source]
    .filter(Boolean)
    .join(', ');
  const shown = routes.slice(0, MAX_PRINTED_ROUTES);
  const additions = [...new Set(shown.flatMap(({ add }) => add ?? []))];
  const served = routes.filter((route) => isClosedOnlyByRule(code, route)).slice(0, MAX_PRINTED_ROUTES);
  const servedNames = served.map(({ method, path }) => `${method} ${path}`).join(', ');
  const lines = [
    ...shown.map(({ method, path, requests, anonymous, statuses }) => {
      const callers =
        anonymous === requests ? 'anonymous' : anonymous === 0 ? 'with credentials' : `${anonymous} anonymous`;
      return `${String(requests).padStart(7)}  ${method} ${path}  (${callers})${formatStatuses(statuses)}`;
    }),
    ...(routes.length > shown.length
      ? [`         and ${routes.length - shown.length} more routes, which --json lists`]
      : []),
    ...(shown[0] ? [`  For example: ${shown[0].reason}`] : []),
    ...(servedNames ? [`  The application served these callers, so check whether it should: ${servedNames}`] : []),
    ...(additions.length > 0 || !advice.endsWith(':') ? [`  ${advice}`] : []),
    ...additions.map((line) => `    ${line}`),
  ];
  const heading = `${paint('warn', plainText(code))}  ${paint('place', plainText(place || 'before any chain'))}`;
  return [`${heading}  ${counted(requests, 'request')}`, ...lines.map(plainText)].join('\n');
}

function formatTotal({ requests, unlisted, jsonLines }: LogSummary): string {
  if (requests === 0) return `None of the ${counted(jsonLines, 'log line')} is a request that report mode let through.`;
  const rest = unlisted > 0 ? ` ${unlisted} of them are not listed, since there are too many routes.` : '';
  return `${counted(requests, 'request')} would have been refused.${rest} Attackers' requests are among them: add only the rules that you mean.`;
}
