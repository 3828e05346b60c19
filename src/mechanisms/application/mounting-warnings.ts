import type { Logger } from '../../contracts/logger.js';
import type { HostRequest, MechanismExchange } from '../../contracts/mechanism.js';

const GATE_BEFORE_LOGIN = {
  reason:
    'The application set its user only after the gate had decided, so the gate took that caller for anonymous. ' +
    "Either the login middleware runs after the gate, or a strategy runs on a route, as passport.authenticate('jwt') does.",
  fix:
    'Mount the login middleware before the gate. Give the routes of such a strategy a chain of their own. ' +
    'See docs/reference/mechanisms/application.md.',
};

const UPGRADE_WITHOUT_MIDDLEWARE = {
  reason:
    "A WebSocket upgrade or a request to Socket.IO has no user, since it passes none of the application's middleware. Its caller is anonymous.",
  fix: 'List the session and login middleware as `middleware` filters with phase: before, or give the mechanism a `user` function. For Socket.IO, add them with io.engine.use before protect(gate, io). See docs/reference/mechanisms/application.md.',
};

/** Warns, once for each cause, if the login middleware does not run before the gate. */
export class MountingWarnings {
  private readonly logger: Logger;
  private readonly mechanism: string;
  private readonly nameOfUser: (user: unknown) => string | undefined;
  private isWatchingOrder = true;
  private hasWarnedOfUpgrade = false;
  /** The name of the last user who appeared after the gate had decided. */
  private lateName: string | undefined = undefined;

  constructor(logger: Logger, mechanism: string, nameOfUser: (user: unknown) => string | undefined) {
    this.logger = logger;
    this.mechanism = mechanism;
    this.nameOfUser = nameOfUser;
  }

  /** Called for every request, with the user that the gate has found on it. */
  observe(user: unknown, hostRequest: HostRequest, exchange: MechanismExchange): void {
    if (user) this.isWatchingOrder = false;
    else if (hostRequest.skippedMiddleware?.()) {
      if (!this.hasWarnedOfUpgrade) this.warn(UPGRADE_WITHOUT_MIDDLEWARE);
      this.hasWarnedOfUpgrade = true;
    } else if (this.isWatchingOrder) exchange.whenDone(() => this.lookForLateUser(hostRequest));
  }

  /** The request that logs a user in also sets the user late, so only a second such request shows a mistake. */
  private lookForLateUser(hostRequest: HostRequest): void {
    try {
      const user = this.isWatchingOrder && hostRequest.user?.();
      if (!user) return;
      const name = this.nameOfUser(user) ?? '';
      if (name === this.lateName) {
        this.isWatchingOrder = false;
        this.warn(GATE_BEFORE_LOGIN);
      }
      this.lateName = name;
    } catch {
      // The user's getters may throw. The response has ended, so the error would otherwise end the process.
    }
  }

  private warn(warning: { reason: string; fix: string }): void {
    this.logger.warn({ mechanism: this.mechanism, ...warning }, 'policy');
  }
}
