export { DECISION_CHANNEL, type DecisionListener } from './run/decision-emitter';
export type {
  Estrela,
  HandlerContext,
  Middleware,
  MiddlewareOptions,
  PostHandler,
  PreHandler,
  ProtectOptions,
  RunAs,
} from './common/api';
export { type DecisionLog, decisionLog, type DecisionLogOptions } from './audit/log/decision-log';
export type { LogRecord } from './audit/log/record';
export type { Decision, DecisionPolicy, DecisionUse, Mode, Outcome } from './common/decision';
export { type ErrorCode, EstrelaError, type Problem } from './common/errors';
export { DEFAULT_LIMITS, type Limits } from './common/limits';
export type { Action, Phase } from './policy/policy';
export { protect } from './protect';
