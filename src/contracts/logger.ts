/** pino and `console` both fit. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
  /** Gets the requests that are allowed, while `isLevelEnabled('debug')` holds. */
  debug?(fields: object, message: string): void;
  isLevelEnabled?(level: 'debug'): boolean;
}
