import type { Access } from '../policy/schema/access.js';

/** A path that a mechanism's flow needs, such as a login or a callback. `check` proves that it can be reached. */
export interface Endpoint {
  /** In upper case. `GET` also covers `HEAD`. */
  readonly method: string;
  /** An exact path, not a pattern. */
  readonly path: string;
  /** A noun for messages: "callback", "login page". */
  readonly purpose: string;
  /**
   * `mechanism`: the gate calls the mechanism's `serve`, before any rule is looked up. `application`: a page of the
   * application to which the mechanism redirects anonymous callers, so a rule must admit them.
   */
  readonly servedBy: 'mechanism' | 'application';
  /** Set if several mechanisms may declare this path because all would answer it alike, as with a logout. */
  readonly isShared?: boolean;
  /** Set if `check` should not report the endpoint when it cannot be reached. */
  readonly isOptional?: boolean;
  /** Marks the page for choosing a login provider. It is served only in a chain with several providers and no form. */
  readonly offersChoice?: boolean;
  /** Exempts the endpoint from the CSRF check. Only for one that uses no cookie, or has its own check. */
  readonly skipsCsrf?: boolean;
  /** The status on success, which `explain` reports. Default: 200. */
  readonly status?: number;
  /**
   * Which of the mechanism's callers may use the endpoint. Default: anyone. Only `explain` and the analysis read this:
   * the mechanism must enforce it.
   */
  readonly access?: Access;
  /** For impersonation: the users whom a caller can act as through this endpoint. */
  readonly targets?: Access;
  /** Set if a caller can gain an identity here without its credential, as by registration or impersonation. */
  readonly grantsAccess?: boolean;
}
