from .files import load_model as load_model
from .files import save_model as save_model
from .files import shipped as shipped
from .folder import load_folder as load_folder
from .inputs import describe as describe
from .model import Model as Model
