import { ODDITIES } from '../../match/firewall.js';
import { isRefusalStatus, type RefusalGroup, type RouteSummary, type StatusCounts } from './summary.js';

/** What to change in the policy so that a group's requests pass. */
export interface Advice {
  readonly text: string;
  /** The line to add for a route, in YAML, or null if no line would help. */
  lineFor(route: RouteSummary): string | null;
}

/** Quoted as in JSON, which YAML reads too. `${` is escaped, so that a client's text cannot become a placeholder. */
function quoted(text: string): string {
  return JSON.stringify(text.replaceAll('${', '$${'));
}

/** The codes with which a rule's `access` refuses a caller. */
const REFUSED_BY_RULE: readonly string[] = ['unauthenticated', 'insufficient_user_authentication', 'forbidden'];

const statusesIn = (counts: StatusCounts): number[] => Object.keys(counts).map(Number);
const isSuccess = (status: number): boolean => status < 300 || status === 304;

/** A redirect may lead to a login. A 404 beside a success only shows that one id does not exist. */
function refusesAnonymous({ statuses }: RouteSummary): boolean {
  const seen = statusesIn(statuses.anonymous);
  return seen.some((status) =>
    status === 404 ? !seen.some(isSuccess) : isRefusalStatus(status) || (status < 400 && !isSuccess(status)),
  );
}

/** The narrowest simple access that admits the callers who were seen, except those whom the application refused. */
function accessFor(route: RouteSummary): string | undefined {
  const { requests, anonymous, statuses, commonRoles = [], admittedRoles: [role] = commonRoles } = route;
  if (anonymous > 0 && !refusesAnonymous(route)) return 'permitAll';
  const seen = statusesIn(statuses.withCredentials);
  if (anonymous === requests || (seen.length > 0 && seen.every(isRefusalStatus))) return undefined;
  return role === undefined ? 'authenticated' : `{ role: ${quoted(role)} }`;
}

function ruleFor(route: RouteSummary, access = accessFor(route)): string | null {
  if (access === undefined) return null;
  const doubt = statusesIn(route.statuses.anonymous).some(isSuccess)
    ? 'the application served callers who look anonymous'
    : 'your own login may have refused these callers';
  const caution = access === 'permitAll' ? ` # only if it is public: ${doubt}` : '';
  return `- { match: ${quoted(`${route.method} ${route.path}`)}, access: ${access} }${caution}`;
}

/** Whether a rule would refuse callers whom the application serves. Either the rule is wrong, or the route lacks a check. */
export function isClosedOnlyByRule(code: string, { statuses }: Pick<RouteSummary, 'statuses'>): boolean {
  return REFUSED_BY_RULE.includes(code) && Object.values(statuses).flatMap(statusesIn).some(isSuccess);
}

function firewallExceptionFor({ path, reason }: RouteSummary): string | null {
  const oddity = ODDITIES.find((name) => reason.includes(`(${name})`));
  // The plain segments at the start of the path.
  const prefix = /^(\/[\w.~-]+(?=\/|$))*/.exec(path)?.[0];
  return oddity ? `- { match: ${quoted(`${prefix}/**`)}, allow: ${oddity} }` : null;
}

const WITHOUT_LINE: Readonly<Record<string, string>> = {
  invalid_credentials: "A credential was not accepted. If it is a good one, correct the mechanism's settings.",
  csrf: "If the other origin is yours, add it to the chain's `csrf.trustedOrigins`. A missing token must be added to the form.",
  header_required: "To exempt a route, add it to the filter's `except`.",
  filter_refused: "To exempt a route, add it to the filter's `except`.",
  rate_limited: "Raise the filter's `limit`, or add the route to its `except`.",
  ambiguous_path: 'Tell the policy how your router reads paths, with `paths`.',
};

export function adviceFor({ code, chain, rule, source }: RefusalGroup): Advice {
  const intro = 'For the routes that should pass,';
  if (code === 'no_chain') {
    const text = `No credential was read, so the callers are not known. ${intro} add a chain with \`authenticate\` and these rules:`;
    return { text, lineFor: (route) => ruleFor(route, 'authenticated') };
  }
  if (code === 'no_rule') return { text: `${intro} add to the rules of chain ${chain}:`, lineFor: ruleFor };
  if (code === 'bad_path') return { text: `${intro} add to \`firewall\`:`, lineFor: firewallExceptionFor };
  if (REFUSED_BY_RULE.includes(code)) {
    // No line is offered: pasted above the rule, it would open the routes that the rule was written to close.
    const name = source === null ? `Rule ${rule} of chain ${chain}` : `The rule at ${source}`;
    return { text: `${name} would refuse these callers. Change it only if they should get in.`, lineFor: () => null };
  }
  return { text: WITHOUT_LINE[code] ?? 'No rule changes this. See the reason.', lineFor: () => null };
}
