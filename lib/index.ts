export { DECISION_CHANNEL, type DecisionListener } from './announcer';
export type {
  Estrela,
  HandlerContext,
  Middleware,
  MiddlewareOptions,
  PostHandler,
  PreHandler,
  ProtectOptions,
  RunAs,
} from './api';
export { type DecisionLog, decisionLog, type DecisionLogOptions } from './audit/log/decision-log';
export type { LogRecord } from './audit/log/record';
export type { Decision, DecisionPolicy, DecisionUse, Mode, Outcome } from './decision';
export { type ErrorCode, EstrelaError, type Problem } from './errors';
export { DEFAULT_LIMITS, type Limits } from './limits';
export type { Action, Phase } from './policy/policy';
export { protect } from './protect';
