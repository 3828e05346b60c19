import { METHODS } from 'node:http';
import type { GateRequest } from '../../contracts/request-view.js';
import { compileWithFileLists } from '../../gate/compile-offline.js';
import { explainAtGateway } from '../../gateway/explain.js';
import type { Caller, Explanation } from '../../pipeline/explain.js';
import { checkAddress } from '../../policy/schema/verification.js';
import { HTTP_TOKEN, parseDuration, parsePort } from '../../policy/values.js';
import { didYouMean } from '../../util/did-you-mean.js';
import { isRecord } from '../../util/is-record.js';
import { ParseError } from '../../util/parse-error.js';
import { loadPolicyFile } from '../policy-file.js';
import { caveatsAsJson, loadSpring, printCaveats, type SpringFlags } from '../spring.js';
import { type CommonOptions, painter, plainText, print, printJson } from '../terminal.js';

interface Options extends CommonOptions, SpringFlags {
  readonly header?: readonly string[];
  readonly ip?: string;
  readonly port?: string;
  readonly user?: string;
  readonly role?: readonly string[];
  readonly authority?: readonly string[];
  readonly scope?: readonly string[];
  readonly claims?: string;
  readonly via?: string;
  readonly kind?: 'user' | 'client';
  readonly remembered?: boolean;
  readonly factors?: '1' | '2';
  readonly loggedInAgo?: string;
}

export async function explain(method: string, url: string, options: Options): Promise<void> {
  const request = toRequest(method, url, options);
  const spring = await loadSpring(options.spring, options);
  const { policy, plan, dialect } = spring?.compiled ?? compileWithFileLists(await loadPolicyFile(options.config));
  const caller = toCaller(options, Object.keys(policy.mechanisms ?? {}));
  const explanation =
    dialect?.explain(request, caller) ?? explainAtGateway(policy.gateway ?? {}, plan, request, caller);
  if (options.json) return printJson({ ...explanation, ...caveatsAsJson(spring?.caveats) });
  print(format(explanation, request, caller));
  printCaveats(spring?.caveats);
}

function toRequest(method: string, url: string, { header = [], ip, port }: Options): GateRequest {
  if (!METHODS.includes(method.toUpperCase()))
    throw new ParseError(
      `"${method}" is not an HTTP method.${didYouMean(method, METHODS)}`,
      'Write: gatechain explain GET /path',
    );
  if (!/^(\/|\*$|https?:\/\/)/i.test(url))
    throw new ParseError('The URL is neither a path nor an http URL.', 'Start it with / or with https://.');
  if (ip !== undefined) checkAddress(ip);
  const headers = new Map<string, string[]>();
  for (const line of header) {
    const [, name = '', value = ''] = /^([^:]*):(.*)$/.exec(line) ?? [];
    if (!HTTP_TOKEN.test(name))
      throw new ParseError('A header given with -H has no name and colon.', "Write -H 'Name: value'.");
    headers.set(name.toLowerCase(), [...(headers.get(name.toLowerCase()) ?? []), value.trim()]);
  }
  return {
    method: method.toUpperCase(),
    url,
    headers: Object.fromEntries(headers),
    ip,
    port: port === undefined ? undefined : parsePort(port),
  };
}

function toCaller(
  { user, role, authority, scope, claims, via, kind, remembered, factors, loggedInAgo }: Options,
  mechanisms: readonly string[],
): Caller | undefined {
  if (via !== undefined && !mechanisms.includes(via)) {
    throw new ParseError(
      `There is no mechanism named "${via}".${didYouMean(via, mechanisms)}`,
      `The policy has: ${mechanisms.join(', ') || 'none'}.`,
    );
  }
  if (user === '') throw new ParseError('--user is empty.', 'Give a name, or leave it out for an anonymous caller.');
  if (loggedInAgo !== undefined) parseDuration(loggedInAgo);
  const caller = {
    name: user,
    roles: role,
    authorities: authority,
    scopes: scope,
    claims: parseClaims(claims),
    via,
    kind,
    remembered,
    factors: factors && (Number(factors) as 1 | 2),
    loggedInAgo,
  };
  return Object.values(caller).some((value) => value !== undefined) ? caller : undefined;
}

function parseClaims(json: string | undefined): Caller['claims'] {
  if (json === undefined) return undefined;
  try {
    const claims: unknown = JSON.parse(json);
    if (isRecord(claims)) return claims;
  } catch {
    // Reported below, like JSON of the wrong kind.
  }
  throw new ParseError('--claims is not a JSON object.', `Write --claims '{"tenant":"a"}'.`);
}

const DEFAULT_REASONS: Readonly<Record<string, string>> = {
  allow: 'the application gets the request',
  ignore: 'the application gets the request, unchecked',
  depends: 'a function, the route or a secret decides when the request is made',
};

function format(explanation: Explanation, request: GateRequest, caller: Caller | undefined): string {
  const paint = painter(process.stdout);
  const { outcome, status, code, reason, wouldRefuse, steps } = explanation;
  const callerLabel = caller ? (caller.name ?? 'a logged-in caller') : 'an anonymous caller';
  const verdict = [outcome, status, code].filter(Boolean).join(' ');
  const colour = outcome === 'depends' ? 'warn' : code === null ? 'good' : 'error';
  const lines = [
    paint('place', plainText(`${request.method} ${request.url.replace(/\?.+/, '?…')}, as ${callerLabel}`)),
    ...steps.map(
      ({ stage, text, source }) =>
        `  ${stage.padEnd(13)}${plainText(text)}${source ? `  ${paint('quiet', source)}` : ''}`,
    ),
    `${paint(colour, verdict)}: ${plainText(reason ?? DEFAULT_REASONS[outcome] ?? '')}`,
  ];
  if (code === 'forbidden' && caller?.name && !(caller.roles ?? caller.authorities ?? caller.scopes))
    lines.push(
      paint('quiet', 'explain does not look users up. Say what this one has with --role, --authority or --scope.'),
    );
  if (wouldRefuse) {
    const enforced = `${wouldRefuse.outcome} ${wouldRefuse.status} ${wouldRefuse.code}`;
    lines.push(
      `That is because of mode: report. With mode: enforce, it is`,
      `${paint('error', enforced)}: ${plainText(wouldRefuse.reason)}`,
    );
  }
  return lines.join('\n');
}
