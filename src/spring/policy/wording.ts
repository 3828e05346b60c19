import type { MatcherObject } from '../../match/matcher.js';
import type { SpringAccess, SpringMatcher, Unread } from '../model.js';
import { formatPlace } from './context.js';
import { alternativeAt, type Row, requestsIn } from './rows.js';

// Matchers, accesses and the analysis's advice, in Spring's words.

export function describeMatcher(matcher: SpringMatcher): string {
  const withMethod = (text: string, method: string | undefined): string => (method ? `${method} ${text}` : text);
  const nested = (part: SpringMatcher): string =>
    'parts' in part ? `(${describeMatcher(part)})` : describeMatcher(part);
  switch (matcher.kind) {
    case 'any':
      return 'any request';
    case 'path':
      return withMethod(matcher.pattern, matcher.method);
    case 'regex':
      return withMethod(`regex ${matcher.pattern}`, matcher.method);
    case 'method':
      return `any ${matcher.method}`;
    // The value may be a shared secret.
    case 'header':
      return `header ${matcher.name}`;
    case 'ip':
      return `from ${matcher.range}`;
    case 'dispatch':
      return withMethod(`dispatcher type ${matcher.types.join(' or ')}`, matcher.method);
    case 'actuator':
      return matcher.ids ? `EndpointRequest.to(${matcher.ids.join(', ')})` : 'EndpointRequest.toAnyEndpoint()';
    case 'or':
    case 'and':
      return matcher.parts.map(nested).join(` ${matcher.kind} `);
    case 'not':
      return `not ${nested(matcher.part)}`;
    case 'unread':
      return `[not read: ${matcher.unread.what}]`;
  }
}

export function describeSpringAccess(access: SpringAccess): string {
  const nested = (part: SpringAccess): string =>
    'parts' in part ? `(${describeSpringAccess(part)})` : describeSpringAccess(part);
  switch (access.kind) {
    case 'role':
    case 'authority': {
      const noun = access.kind === 'role' ? 'Role' : 'Authority';
      return `has${access.names.length > 1 ? 'Any' : ''}${noun}(${access.names.map((name) => `"${name}"`).join(', ')})`;
    }
    case 'ip':
      return `hasIpAddress("${access.range}")`;
    case 'expression':
      return access.text.replace(/\s+/g, ' ').trim();
    case 'any':
    case 'all':
      return access.parts.map(nested).join(access.kind === 'any' ? ' or ' : ' and ');
    case 'not':
      return `not ${nested(access.part)}`;
    case 'unread':
      return `[not read: ${access.unread.what}]`;
    default:
      return `${access.kind}()`;
  }
}

/** One of the requests that a filter answers or a login opens. Only the CORS filter tests a header. */
function describeUrl({ method, path, regex, header }: MatcherObject): string {
  if (method === 'OPTIONS' && header?.Origin) return 'a preflight OPTIONS request for any path';
  return [method, path ?? (regex ? `regex ${regex}` : '[a URL that was not read]')].filter(Boolean).join(' ');
}

/** `requestMatchers /admin/**, hasRole("ADMIN")`. With `entry`, only the pattern that this entry of `match` comes from. */
export function describeRow(row: Row, entry?: number): string {
  if (row.kind === 'endpoint' || row.kind === 'login') {
    const urls = requestsIn(row).filter((_one, index) => entry === undefined || index === entry);
    const verb = row.kind === 'endpoint' ? 'answered' : 'opened';
    return `${[...new Set(urls.map(describeUrl))].join(' or ')}, ${verb} by ${row.label}`;
  }
  if (row.kind !== 'rule' && row.kind !== 'ignored') return row.label;
  const shown = entry === undefined ? row.alternatives : [alternativeAt(row, entry)].flatMap((one) => one ?? []);
  const patterns = shown.map(({ matcher }) => describeMatcher(matcher)).join(' or ');
  if (row.rule === undefined)
    return `${row.place.file.endsWith('.xml') ? 'security="none"' : 'ignoring()'} ${patterns}`;
  const call = row.rule.matcher.kind === 'any' ? row.label : `${row.label} ${patterns}`;
  return `${call}, ${describeSpringAccess(row.rule.access)}`;
}

export function describeUnread({ place, what, flag }: Unread): string {
  return `${what} (${formatPlace(place)}${flag ? `; give ${flag}` : ''})`;
}

const PHRASES: readonly (readonly [RegExp, string])[] = [
  [/, or give it an `except`| or give it an `except`/g, ''],
  [/make it a `permitAll` rule/g, 'make it a permitAll() rule'],
  [/Narrow the entry at/g, 'Narrow ignoring() at'],
  [/`ignore`/g, 'ignoring()'],
  [/that chain's `match`/g, "that chain's securityMatcher"],
  [/, or cover it with `tests`/g, ''],
  [/A function in the policy decides/g, 'Something that was not read decides'],
  [/whether filters, credentials and headers apply/g, "whether Spring Security's filters run"],
  [/`csrf`/g, 'csrf()'],
  [/\ba function\b/g, 'what was not read'],
  [/is refused with no_rule/g, 'is refused, since no rule matches'],
];

/** Rewords a message of the analysis, which names the keys of a policy. */
export function inSpringWords(text: string): string {
  return PHRASES.reduce((result, [phrase, replacement]) => result.replace(phrase, replacement), text);
}
