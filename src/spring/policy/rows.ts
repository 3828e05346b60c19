import type { Access } from '../../policy/schema/access.js';
import type { Place, SpringChain, SpringMatcher, SpringRule } from '../model.js';
import type { RequestSet } from './request-sets.js';

/** One of Spring's patterns, with the entries that it becomes in a policy. */
export interface Alternative {
  readonly matcher: SpringMatcher;
  readonly requests: RequestSet;
}

/** One rule of the policy, or one entry of its `ignore`, with what it stands for in Spring. */
export interface Row {
  /**
   * `endpoint` is answered by a filter, `login` is opened by `formLogin().permitAll()` and its kin, and `default` is
   * what Spring does where nothing matches.
   */
  readonly kind: 'rule' | 'ignored' | 'endpoint' | 'login' | 'default' | 'unread';
  readonly place: Place;
  readonly alternatives: readonly Alternative[];
  readonly access: Access;
  /** The call, or for a row that Spring adds, a phrase for it. */
  readonly label: string;
  readonly rule?: SpringRule;
  /** Set if the rule repeats an earlier pattern, and so stands in that pattern's place. */
  readonly isMoved?: boolean;
}

export interface ChainRows {
  readonly name: string;
  readonly place: Place;
  /** Undefined for the chains that stand for an unread source, and for the requests that no chain takes. */
  readonly chain: SpringChain | undefined;
  readonly requests: RequestSet;
  readonly rows: readonly Row[];
}

/** A row that stands for no rule of the application's. */
export function addedRow(kind: Row['kind'], place: Place, label: string, requests: RequestSet, access: Access): Row {
  return { kind, place, label, access, alternatives: [{ matcher: { kind: 'any' }, requests }] };
}

export function requestsIn({ alternatives }: Row): RequestSet {
  return alternatives.flatMap(({ requests }) => requests);
}

/** The pattern that an entry of the row's `match` comes from. */
export function alternativeAt({ alternatives }: Row, entry: number): Alternative | undefined {
  return alternatives.flatMap((alternative) => alternative.requests.map(() => alternative))[entry];
}
