import { METHODS } from 'node:http';
import type { AddressSet } from '../../match/address.js';
import type { Oddity } from '../../match/firewall.js';
import { ANY_RUN, type Glob } from '../../match/glob.js';
import type { Clause, Conditions } from '../../match/matcher.js';
import { Segment } from '../../match/segment.js';
import type { MatchTable } from '../../match/table.js';
import { ANY_CLIENT_ADDRESS } from '../../pipeline/explain.js';
import { isOverrideHeader } from '../../pipeline/steps/firewall.js';
import { cached } from '../../util/memoize.js';
import { ANY, type CharSet, chars, complement } from '../solver/char-set.js';
import { type Dimension, FALSE, type Formula, type Logic, TRUE } from '../solver/logic.js';
import { ACCEPT, anyNumber, either, type NfaState, one } from '../solver/nfa.js';
import { addressSamples } from './addresses.js';
import { choice, isOneOf, matchesGlob, RANK, textDimension } from './dimensions.js';
import { type PathMode, Paths } from './paths.js';
import type { Unknowns } from './unknowns.js';

/** The headers as one step of the pipeline sees them. */
export interface HeaderView {
  /** Whether a header has a value that matches. */
  matches(name: string, glob: Glob): Formula;
  /** Whether the preferred media type matches. */
  accepts(glob: Glob): Formula;
  /** Equal for two views in which the same has been done to the headers. Empty for the headers as sent. */
  readonly edits: () => string;
}

const ANYTHING: Glob = [ANY_RUN];
const REST = anyNumber(ANY, ACCEPT);
// Node gives CONNECT to no request handler.
const OTHER_METHODS = ['POST', 'PUT', 'DELETE', 'PATCH', ...METHODS].filter((method) => method !== 'CONNECT');

export function clausesOf(table: MatchTable<unknown> | undefined): Clause[] {
  return table?.rows.flatMap(({ clauses }) => clauses) ?? [];
}

export function namesPaths({ pattern, regex }: Clause): boolean {
  return regex !== undefined || pattern?.steps.some((step) => step instanceof Segment) === true;
}

function holdsOtherThan(allowed: CharSet): NfaState {
  return anyNumber(ANY, one(complement(allowed), REST));
}

function* ports(): Generator<string> {
  for (let port = 1; port <= 65535; port++) yield String(port);
}

/** The set of requests that a matcher takes. */
export class Requests {
  readonly paths: Paths;
  readonly method: Dimension = choice(RANK.method, 'GET', () => OTHER_METHODS);
  readonly host: Dimension;
  readonly accept: Dimension;
  /** Undefined until a policy tests it. */
  port: Dimension | undefined;
  ip: Dimension | undefined;
  readonly headers = new Map<string, Dimension>();
  readonly query = new Map<string, Dimension>();
  private readonly logic: Logic;
  private readonly unknowns: Unknowns;

  constructor(logic: Logic, unknowns: Unknowns, oddities: ReadonlySet<Oddity>) {
    this.logic = logic;
    this.unknowns = unknowns;
    this.paths = new Paths(logic, oddities);
    const endsInDot = anyNumber(ANY, one(chars('.'), ACCEPT));
    this.host = textDimension(
      logic,
      'host',
      RANK.request,
      'localhost',
      either(holdsOtherThan(chars('a-z0-9_.~:[]-')), endsInDot),
    );
    const token = chars('a-z0-9_*.+-');
    const [slash, notSlash] = [chars('/'), complement(chars('/'))];
    const malformed = either(
      holdsOtherThan([...token, ...slash]),
      anyNumber(notSlash, either(ACCEPT, one(slash, either(ACCEPT, anyNumber(ANY, one(slash, REST)))))),
      one(slash, REST),
    );
    this.accept = textDimension(logic, 'accept', RANK.request, '*/*', malformed);
  }

  /** Headers as the client sent them, less those that the firewall removes. */
  readonly sent: HeaderView = {
    matches: (name, glob) => this.inHeader(name, glob),
    accepts: (glob) => matchesGlob(this.logic, 'accept', this.accept, glob),
    edits: () => '',
  };

  private inHeader(name: string, glob: Glob): Formula {
    if (isOverrideHeader(name)) return FALSE;
    const blank = chars(' \t');
    const impossible = (): NfaState =>
      either(holdsOtherThan(chars('\t -~\u00a0-\u00ff')), one(blank, REST), anyNumber(ANY, one(blank, ACCEPT)));
    const dimension = cached(this.headers, name, () =>
      textDimension(this.logic, `header ${name}`, RANK.request, undefined, impossible()),
    );
    return matchesGlob(this.logic, `header ${name}`, dimension, glob);
  }

  anyOf(clauses: readonly Clause[], mode: PathMode, headers: HeaderView = this.sent): Formula {
    return this.logic.or(clauses.map((clause) => this.clause(clause, mode, headers)));
  }

  clause({ pattern, regex, methods, conditions }: Clause, mode: PathMode, headers: HeaderView = this.sent): Formula {
    return this.logic.and([
      pattern ? this.paths.pattern(pattern, mode) : TRUE,
      regex ? this.paths.regex(regex, mode) : TRUE,
      methods ? this.methodIs(methods) : TRUE,
      conditions ? this.conditions(conditions, mode, headers) : TRUE,
    ]);
  }

  methodIs(methods: readonly string[]): Formula {
    return isOneOf(this.logic, 'method', this.method, methods);
  }

  from(addresses: AddressSet): Formula {
    this.ip ??= choice(RANK.request, ANY_CLIENT_ADDRESS, () => ['::']);
    const dimension = this.ip;
    return this.logic.atom(`ip ${addresses.ranges.map((range) => range.join('/')).sort()}`, () => ({
      dimension,
      samples: () => addressSamples(addresses),
      holds: (ip) => addresses.has(ip as string),
    }));
  }

  private conditions(conditions: Conditions, mode: PathMode, headers: HeaderView): Formula {
    const { logic } = this;
    const { hosts, accept, addresses, lists, except } = conditions;
    const valueTest = (view: HeaderView['matches'], name: string, wanted: Glob | boolean): Formula =>
      wanted === false ? logic.not(view(name, ANYTHING)) : view(name, wanted === true ? ANYTHING : wanted);
    return logic.and([
      hosts ? logic.or(hosts.map((glob) => matchesGlob(logic, 'host', this.host, glob))) : TRUE,
      accept ? logic.or(accept.map((glob) => headers.accepts(glob))) : TRUE,
      conditions.ports ? this.onPort(conditions.ports) : TRUE,
      ...conditions.headers.map(([name, wanted]) => valueTest(headers.matches, name, wanted)),
      ...conditions.query.map(([name, wanted]) => valueTest(this.inQuery, name, wanted)),
      addresses ? this.from(addresses) : TRUE,
      logic.not(this.anyOf(except, mode, headers)),
      lists
        ? logic.or(
            lists.map((list) =>
              logic.and([this.anyOf(list.within, mode, headers), this.unknowns.test(list, mode, headers.edits)]),
            ),
          )
        : TRUE,
      conditions.test ? this.unknowns.test(conditions, mode, headers.edits) : TRUE,
    ]);
  }

  private onPort(listed: readonly number[]): Formula {
    this.port ??= choice(RANK.request, '80', ports);
    return isOneOf(this.logic, 'port', this.port, listed.map(String));
  }

  private readonly inQuery: HeaderView['matches'] = (name, glob) => {
    const key = `query ${JSON.stringify(name)}`;
    const impossible = (): NfaState => holdsOtherThan(complement([[0xd800, 0xdfff]]));
    return matchesGlob(
      this.logic,
      key,
      cached(this.query, name, () => textDimension(this.logic, key, RANK.request, undefined, impossible())),
      glob,
    );
  };
}
