export { checkLocation, describeLocation, isPostgresUrl, openStore } from '../storage/service/open'
