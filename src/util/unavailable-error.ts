/** Thrown when something that a part depends on is down. The request gets 503, not 500. */
export class UnavailableError extends Error {}
