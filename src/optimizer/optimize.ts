export { optimize } from '../learning'
